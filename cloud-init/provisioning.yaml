# The fixed part of the user-data for the one boot that installs a profile's packages.
cloud_init_modules: [write_files, bootcmd, growpart, resizefs]
cloud_config_modules: []
cloud_final_modules: []
