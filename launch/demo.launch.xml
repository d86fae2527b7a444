<launch>
  <!-- Plays the simulated bag that comes with Fogline, and shows it in RViz. -->
  <arg name="config" default="$(find-pkg-share fogline)/config/default.yaml" description="Parameter file"/>
  <arg name="namespace" default="fogline" description="Namespace of the nodes and their topics"/>
  <arg name="use_sim_time" default="true" description="Follow /clock"/>
  <arg name="rviz" default="true" description="Start RViz"/>

  <include file="$(find-pkg-share fogline)/launch/replay.launch.xml">
    <arg name="bag" value="$(find-pkg-share fogline)/bags/street/bag"/>
    <arg name="config" value="$(var config)"/>
    <arg name="namespace" value="$(var namespace)"/>
    <arg name="use_sim_time" value="$(var use_sim_time)"/>
    <arg name="rviz" value="$(var rviz)"/>
  </include>
</launch>
