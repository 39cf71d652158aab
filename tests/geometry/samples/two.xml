<?xml version="1.0" encoding="UTF-8"?>
<dolfin xmlns:dolfin="http://fenicsproject.org">
  <mesh celltype="tetrahedron" dim="3">
    <vertices size="5">
      <vertex index="4" x="1.0" y="1.0" z="1.0" />
      <vertex index="0" x="0" y="0" z="0" />
      <vertex index="1" x="1" y="0" z="0" />
      <vertex index="2" x="0" y="1" z="0" />
      <vertex index="3" x="0" y="0" z="1" />
    </vertices>
    <cells size="2">
      <tetrahedron index="0" v0="3" v1="1" v2="2" v3="0" />
      <tetrahedron index="1" v0="1" v1="3" v2="2" v3="4" />
    </cells>
    <domains>
      <mesh_value_collection name="m" type="uint" dim="2" size="1">
        <value cell_index="0" local_entity="3" value="7" />
      </mesh_value_collection>
      <mesh_value_collection name="m" type="uint" dim="3" size="2">
        <value cell_index="0" local_entity="0" value="1" />
        <value cell_index="1" local_entity="0" value="2" />
      </mesh_value_collection>
    </domains>
  </mesh>
</dolfin>
