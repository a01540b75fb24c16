"""Everything that is made from a run folder. Nothing here starts Ray.

The modules at this level open folders and choose rows and metrics. The folders present them:
`tables` as text and files, `figures` as curves and heat maps, `comparison` as paired differences,
`pictures` as scenes in 3D, and `report` as one web page.
"""
