<launch>
  <!-- Finds and follows the vehicle in a saved map, and publishes that map. -->
  <arg name="map" description="Folder of the saved map"/>
  <arg name="config" default="$(find-pkg-share fogline)/config/default.yaml" description="Parameter file"/>
  <arg name="namespace" default="fogline" description="Namespace of the nodes and their topics"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="rviz" default="false" description="Start RViz"/>
  <arg name="respawn" default="true" description="Start a node again when it ends"/>

  <node pkg="fogline" exec="pose_graph" name="pose_graph" namespace="$(var namespace)" output="screen"
        respawn="$(var respawn)" respawn_delay="0.2">
    <param from="$(var config)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="map_folder" value="$(var map)" type="str"/>
    <param name="localize" value="true"/>
  </node>
  <node if="$(var rviz)" pkg="rviz2" exec="rviz2" name="rviz" namespace="$(var namespace)"
        args="-d $(find-pkg-share fogline)/config/fogline.rviz">
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>

  <!-- Last, because the arguments of an include stay set after it. -->
  <include file="$(find-pkg-share fogline)/launch/odometry.launch.xml">
    <arg name="config" value="$(var config)"/>
    <arg name="namespace" value="$(var namespace)"/>
    <arg name="use_sim_time" value="$(var use_sim_time)"/>
    <arg name="respawn" value="$(var respawn)"/>
    <arg name="rviz" value="false"/>
  </include>
</launch>
