<launch>
  <!-- Loop closure and mapping, for an odometry.launch.xml that runs on this computer or another. -->
  <arg name="map" default="" description="Folder of a saved map to extend"/>
  <arg name="config" default="$(find-pkg-share fogline)/config/default.yaml" description="Parameter file"/>
  <arg name="namespace" default="fogline" description="Namespace of the nodes and their topics"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>
  <arg name="rviz" default="false" description="Start RViz"/>
  <arg name="respawn" default="true" description="Start a node again when it ends"/>

  <node pkg="fogline" exec="loop_closure" name="loop_closure" namespace="$(var namespace)" output="screen"
        respawn="$(var respawn)" respawn_delay="0.2">
    <param from="$(var config)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="map_folder" value="$(var map)" type="str"/>
  </node>
  <node pkg="fogline" exec="pose_graph" name="pose_graph" namespace="$(var namespace)" output="screen"
        respawn="$(var respawn)" respawn_delay="0.2">
    <param from="$(var config)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="map_folder" value="$(var map)" type="str"/>
  </node>
  <node if="$(var rviz)" pkg="rviz2" exec="rviz2" name="rviz" namespace="$(var namespace)"
        args="-d $(find-pkg-share fogline)/config/fogline.rviz">
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
</launch>
