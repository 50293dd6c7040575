# Ray's cluster launcher, for Linux machines that you reach by SSH and that have the same
# python3, 3.11 or later. Fill in the addresses and the user. From the repository's root:
#   pip wheel --no-deps --wheel-dir dist .
#   ray up deploy/ssh-cluster.yaml           # makes ~/.ray/auth_token and gives it to the nodes
#   ray dashboard deploy/ssh-cluster.yaml    # a tunnel to the head; leave it open
#   foha submit job.yaml --address http://127.0.0.1:8265
# The nodes talk to each other unencrypted, so keep them on a network that you trust.
cluster_name: foha

provider:
  type: local
  head_ip: head.example
  worker_ips: [worker-1.example, worker-2.example]

auth:
  ssh_user: you

file_mounts:
  ~/foha-dist: dist

setup_commands:
  - python3 -m venv ~/foha-env
  - ~/foha-env/bin/pip install --upgrade ~/foha-dist/foha_dist-*.whl

head_start_ray_commands:
  - ~/foha-env/bin/ray stop
  - >-
    . ~/foha-env/bin/activate && RAY_AUTH_MODE=token ray start --head --port 6379
    --dashboard-host 127.0.0.1 --disable-usage-stats --autoscaling-config ~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ~/foha-env/bin/ray stop
  - . ~/foha-env/bin/activate && RAY_AUTH_MODE=token ray start --address "$RAY_HEAD_IP:6379"
