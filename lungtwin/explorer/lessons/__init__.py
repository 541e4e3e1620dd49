"""The lessons, in the order of the course."""

from lungtwin.explorer.lessons import expiration, instruments, mechanics, mixing, sinewave, washout

LESSONS = {
    module.LESSON.name: module.LESSON
    for module in (mechanics, expiration, mixing, washout, sinewave, instruments)
}
