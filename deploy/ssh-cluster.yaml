# Ray's cluster launcher, for Linux machines that you reach by SSH and that have the same
# python3, 3.11 or later. `foha node` is simpler, and comes back from a power cut. The launcher
# ends every Ray on these machines, whoever started it.
# Fill in the addresses, the user and the key. From the repository's root:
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
  # The head logs in to the workers, and is given this key only if it is named here.
  ssh_private_key: ~/.ssh/foha_key

file_mounts:
  ~/foha-dist: dist

setup_commands:
  - python3 -m venv ~/foha-env
  - ~/foha-env/bin/pip install --upgrade ~/foha-dist/foha_dist-*.whl
  # `ray down` looks for `ray` on the PATH.
  - grep -q foha-env ~/.bashrc || echo 'PATH="$PATH:$HOME/foha-env/bin"' >> ~/.bashrc

head_start_ray_commands:
  - ~/foha-env/bin/ray stop
  # The second autoscaler, which is the default, counts the head as a worker and starts one too few.
  - >-
    . ~/foha-env/bin/activate && RAY_AUTH_MODE=token RAY_enable_autoscaler_v2=0 ray start --head
    --port 6379 --dashboard-host 127.0.0.1 --disable-usage-stats
    --autoscaling-config ~/ray_bootstrap_config.yaml
  - >-
    for attempt in {1..20}; do
    ~/foha-env/bin/foha resume --address 127.0.0.1:8265 && break; sleep 3; done

worker_start_ray_commands:
  - ~/foha-env/bin/ray stop
  - >-
    . ~/foha-env/bin/activate && RAY_AUTH_MODE=token RAY_idle_worker_killing_time_threshold_ms=600000
    ray start --address "$RAY_HEAD_IP:6379"
