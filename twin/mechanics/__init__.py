"""What moves the gas: the lung's resistance and recoil, its muscles, and a ventilator."""
