<?xml version="1.0"?>
<robot name="arm">
  <link name="base"/>
  <joint name="lift" type="prismatic">
    <parent link="base"/><child link="carriage"/><axis xyz="0 0 1"/><limit lower="0" upper="1" effort="80" velocity="1"/>
  </joint>
  <link name="carriage">
    <inertial><mass value="2"/><inertia ixx="0.01" ixy="0" ixz="0" iyy="0.01" iyz="0" izz="0.01"/></inertial>
  </link>
  <joint name="pitch" type="revolute">
    <parent link="carriage"/><child link="boom"/><axis xyz="0 1 0"/><dynamics damping="0.1"/>
    <limit lower="-1.2" upper="1.2" effort="10" velocity="2"/>
  </joint>
  <link name="boom">
    <inertial><origin xyz="0.2 0 0"/><mass value="1"/><inertia ixx="0.001" ixy="0" ixz="0" iyy="0.02" iyz="0" izz="0.02"/></inertial>
  </link>
  <joint name="flange" type="fixed"><parent link="boom"/><child link="tool"/><origin xyz="0.4 0 0"/></joint>
  <link name="tool"/>
</robot>
