container_engine: docker
