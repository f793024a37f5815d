# Also pass --config container=/path/to/obi.sif, and --apptainer-args "--bind FOLDER" for data outside this folder.
cores: all
rerun-incomplete: true
software-deployment-method: apptainer
