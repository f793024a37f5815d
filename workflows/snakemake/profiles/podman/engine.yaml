container_engine: podman
