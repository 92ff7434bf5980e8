# A Dask scheduler and one worker for each of two GPUs. See docs/containers.md.
# Dask runs any code that reaches its scheduler, so no port is published and the network is internal.
name: osprey-gpu

x-service: &service
  image: osprey-gpu:cuda
  pull_policy: never
  user: ${OSPREY_USER:-1000}
  init: true
  networks: [cluster]
  volumes:
    # Workers open the paths that the search names, so all see the data at one place.
    - ${OSPREY_DATA:?set OSPREY_DATA to the folder that holds the runs and the library}:/data
    - kernel-cache:/cache

x-worker: &worker
  <<: *service
  entrypoint: [dask, worker, "tcp://scheduler:8786", --nworkers, "1", --nthreads, "1", --memory-limit, "0", --no-dashboard]
  depends_on: [scheduler]
  restart: on-failure

services:
  scheduler:
    <<: *service
    build:
      context: ..
      dockerfile: docker/Dockerfile
      target: cuda
    entrypoint: [dask, scheduler, --port, "8786", --no-dashboard]

  gpu0:
    <<: *worker
    deploy:
      resources:
        reservations:
          devices: [{ driver: nvidia, device_ids: ["0"], capabilities: [gpu] }]

  gpu1:
    <<: *worker
    deploy:
      resources:
        reservations:
          devices: [{ driver: nvidia, device_ids: ["1"], capabilities: [gpu] }]

  search:
    <<: *service
    profiles: [search]
    entrypoint: [osprey-gpu, --scheduler, "tcp://scheduler:8786"]
    depends_on: [scheduler]

networks:
  cluster:
    internal: true

volumes:
  kernel-cache:
