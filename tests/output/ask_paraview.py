"""What ParaView finds in some files: pvpython ask_paraview.py ANSWER.json FILE...

The answer has, for each file and each of ParaView's readers of it, a list of frames. ParaView brings its own Python.
"""

import json
import sys

from paraview import servermanager, simple

READERS = {"xdmf": ["Xdmf3ReaderS", "Xdmf3ReaderT", "XDMFReader"], "vtu": ["XMLUnstructuredGridReader"]}


def arrays(data):
    found = (data.GetArray(k) for k in range(data.GetNumberOfArrays()))
    return {array.GetName(): array.GetValue(0) for array in found}


def frames(path, kind):
    reader = getattr(simple, kind)(**{"FileNames" if kind == "XDMFReader" else "FileName": [path]})
    reader.UpdatePipelineInformation()
    integrals, sizes = simple.IntegrateVariables(Input=reader), simple.CellSize(Input=reader)
    for t in list(reader.GetProperty("TimestepValues")) or [None]:
        for source in (reader, integrals, sizes):
            source.UpdatePipeline(t)
        whole = servermanager.Fetch(integrals)
        yield {
            "t": t,
            "points": reader.GetDataInformation().GetNumberOfPoints(),
            "integrals": arrays(whole.GetPointData()) | arrays(whole.GetCellData()),
            "least volume": sizes.CellData["Volume"].GetRange()[0] if "Volume" in sizes.CellData.keys() else None,  # noqa: SIM118
        }


answer, *paths = sys.argv[1:]
found = [{kind: list(frames(path, kind)) for kind in READERS[path.rpartition(".")[2]]} for path in paths]
with open(answer, "w") as file:
    json.dump(found, file)
