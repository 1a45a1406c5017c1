"""From an image of many planes to their estimates, with `methods.stack`.

`runs` lines the planes up, and `cutter` takes tiles from them. `course` measures every plane cheaply. `choice` prepares
each `member`, such as a colour. `check` reads its noise on a bounded sample, with plain differences if the scene is
`still`, and compares that with a single plane. `entries` then gives each plane its figures, unless the planes must be
read `alone`.
"""
