cores: all
rerun-incomplete: true
configfile: engine.yaml
