"""The lessons, in the order of the course."""

from lungtwin.explorer.lessons import instruments, mechanics, mixing, sinewave, washout

LESSONS = {
    module.LESSON.name: module.LESSON
    for module in (mechanics, mixing, washout, sinewave, instruments)
}
