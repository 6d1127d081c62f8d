<?xml version="1.0"?>
<!-- An invented arm with the proportions of a collaborative robot. No inertia is symmetric. -->
<robot name="seven_joints">
  <link name="base"/>
  <joint name="shoulder_yaw" type="revolute">
    <parent link="base"/>
    <child link="shoulder"/>
    <origin xyz="0 0 0.32" rpy="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.9" upper="2.9" effort="90" velocity="4"/>
    <dynamics damping="0.225" friction="0.225"/>
  </joint>
  <link name="shoulder">
    <inertial>
      <origin xyz="0.004 0.012 -0.05"/>
      <mass value="4.6"/>
      <inertia ixx="0.041" iyy="0.038" izz="0.012" ixy="0.0002" ixz="0.0011" iyz="0.0023"/>
    </inertial>
  </link>
  <joint name="shoulder_pitch" type="revolute">
    <parent link="shoulder"/>
    <child link="upper_arm"/>
    <origin xyz="0 0 0" rpy="-1.5707963267948966 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1.8" upper="1.8" effort="90" velocity="4"/>
    <dynamics damping="0.225" friction="0.225"/>
  </joint>
  <link name="upper_arm">
    <inertial>
      <origin xyz="-0.003 -0.06 0.015"/>
      <mass value="2.4"/>
      <inertia ixx="0.021" iyy="0.009" izz="0.022" ixy="0.0005" ixz="0.0004" iyz="-0.0031"/>
    </inertial>
  </link>
  <joint name="upper_arm_roll" type="revolute">
    <parent link="upper_arm"/>
    <child link="elbow_housing"/>
    <origin xyz="0 -0.33 0" rpy="1.5707963267948966 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.9" upper="2.9" effort="80" velocity="4"/>
    <dynamics damping="0.2" friction="0.2"/>
  </joint>
  <link name="elbow_housing">
    <inertial>
      <origin xyz="0.03 0.035 -0.06"/>
      <mass value="3.1"/>
      <inertia ixx="0.034" iyy="0.033" izz="0.011" ixy="-0.0038" ixz="-0.0095" iyz="-0.0102"/>
    </inertial>
  </link>
  <joint name="elbow" type="revolute">
    <parent link="elbow_housing"/>
    <child link="forearm_root"/>
    <origin xyz="0.08 0 0" rpy="1.5707963267948966 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.8" upper="2.8" effort="80" velocity="4"/>
    <dynamics damping="0.2" friction="0.2"/>
  </joint>
  <link name="forearm_root">
    <inertial>
      <origin xyz="-0.05 0.1 0.025"/>
      <mass value="3.3"/>
      <inertia ixx="0.027" iyy="0.019" izz="0.029" ixy="0.0071" ixz="-0.0012" iyz="0.0064"/>
    </inertial>
  </link>
  <joint name="forearm_roll" type="revolute">
    <parent link="forearm_root"/>
    <child link="forearm"/>
    <origin xyz="-0.08 0.37 0" rpy="-1.5707963267948966 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.9" upper="2.9" effort="20" velocity="4"/>
    <dynamics damping="0.05" friction="0.05"/>
  </joint>
  <link name="forearm">
    <inertial>
      <origin xyz="-0.01 0.04 -0.07"/>
      <mass value="1.6"/>
      <inertia ixx="0.031" iyy="0.027" izz="0.008" ixy="-0.0019" ixz="-0.0033" iyz="0.0004"/>
    </inertial>
  </link>
  <joint name="wrist_pitch" type="revolute">
    <parent link="forearm"/>
    <child link="wrist"/>
    <origin xyz="0 0 0" rpy="1.5707963267948966 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.9" upper="2.9" effort="20" velocity="4"/>
    <dynamics damping="0.05" friction="0.05"/>
  </joint>
  <link name="wrist">
    <inertial>
      <origin xyz="0.055 -0.012 -0.01"/>
      <mass value="1.5"/>
      <inertia ixx="0.0046" iyy="0.0061" izz="0.0072" ixy="0.0002" ixz="-0.0009" iyz="0.0003"/>
    </inertial>
  </link>
  <joint name="wrist_roll" type="revolute">
    <parent link="wrist"/>
    <child link="hand"/>
    <origin xyz="0.09 0 0" rpy="1.5707963267948966 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.9" upper="2.9" effort="12" velocity="4"/>
    <dynamics damping="0.03" friction="0.03"/>
  </joint>
  <link name="hand">
    <inertial>
      <origin xyz="0.008 -0.004 0.11"/>
      <mass value="1.2"/>
      <inertia ixx="0.012" iyy="0.011" izz="0.0062" ixy="-0.0004" ixz="-0.0011" iyz="-0.0006"/>
    </inertial>
  </link>
</robot>
