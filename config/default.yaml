# Topics, fields, mounts and the method are found from the data. docs/configuration.md lists every key.
/**:
  ros__parameters:
    registration:
      method: auto
