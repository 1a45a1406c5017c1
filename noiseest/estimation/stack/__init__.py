"""From an image of many planes to their estimates, with `methods.stack`.

`runs` lines the planes up, and `cutter` takes tiles from them. `course` measures every plane cheaply. `choice` reads
the noise on a bounded sample, with plain differences if the scene is `still`, and checks that against a plane alone.
`entries` then gives each plane its figures.
"""
