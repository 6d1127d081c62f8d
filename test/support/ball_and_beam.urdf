<?xml version="1.0"?>
<!-- A ball that slides freely on a driven beam. -->
<robot name="ball_and_beam">
  <link name="base"/>
  <joint name="beam" type="revolute">
    <parent link="base"/><child link="a"/><origin xyz="0 0 .3"/><axis xyz="0 1 0"/>
    <limit lower="-0.5" upper="0.5" effort="3" velocity="5"/>
    <dynamics damping="0.02" friction="0.01"/>
  </joint>
  <link name="a">
    <inertial>
      <origin xyz="0 0 -.01"/><mass value="0.6"/>
      <inertia ixx="0.0001" iyy="0.05" izz="0.05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="ball" type="prismatic">
    <parent link="a"/><child link="b"/><origin xyz="0 0 .02"/><axis xyz="1 0 0"/>
    <limit lower="-0.45" upper="0.45" effort="0" velocity="0"/>
    <dynamics damping="0.02" friction="0.0001"/>
  </joint>
  <link name="b">
    <inertial>
      <origin xyz="0 0 0"/><mass value="0.1"/>
      <inertia ixx="1e-05" iyy="1e-05" izz="1e-05" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
</robot>
