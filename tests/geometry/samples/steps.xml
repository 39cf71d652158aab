<?xml version="1.0" encoding="ISO-8859-1"?>
<tetmesh>
	<nodes size = "5">
		<node idx = "0"><coords>0.0, 0.0, 0.0</coords></node>
		<node idx = "1"><coords>1e-06, 0.0, 0.0</coords></node>
		<node idx = "2"><coords>0.0, 1e-06, 0.0</coords></node>
		<node idx = "3"><coords>0.0, 0.0, 1e-06</coords></node>
		<node idx = "4"><coords>1e-06, 1e-06, 1e-06</coords></node>
	</nodes>
	<triangles size = "7">
		<tri idx = "0"><nodes>0, 1, 2</nodes></tri>
		<tri idx = "1"><nodes>1, 2, 3</nodes></tri>
		<tri idx = "2"><nodes>0, 1, 3</nodes></tri>
		<tri idx = "3"><nodes>0, 2, 3</nodes></tri>
		<tri idx = "4"><nodes>1, 2, 4</nodes></tri>
		<tri idx = "5"><nodes>1, 3, 4</nodes></tri>
		<tri idx = "6"><nodes>2, 3, 4</nodes></tri>
	</triangles>
	<tetrahedrons size = "2">
		<tet idx = "0"><nodes>0, 1, 2, 3</nodes></tet>
		<tet idx = "1"><nodes>1, 3, 2, 4</nodes></tet>
	</tetrahedrons>
	<compartments size = "2">
		<comp idx = "0"><id>er</id><volsys></volsys><tets>0</tets></comp>
		<comp idx = "1"><id>cyt</id><volsys>vsys</volsys><tets>1</tets></comp>
	</compartments>
	<patches size = "1">
		<patch idx = "0"><id>erm</id><surfsys>ssys</surfsys><icomp>er</icomp><ocomp>cyt</ocomp><tris>1</tris></patch>
	</patches>
	<ROI_records size = "3">
		<ROI id="floor" type="1"><indices>0</indices></ROI>
		<ROI id="everything" type="2"><indices>0,1</indices></ROI>
		<ROI id="tip" type="0"><indices>4</indices></ROI>
	</ROI_records>
</tetmesh>
