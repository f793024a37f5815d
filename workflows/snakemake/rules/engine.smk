# Snakemake itself runs containers only through Apptainer. For Docker and Podman, each tool becomes a shell function
# that runs it in the image.

import shlex

TOOLS = """scatter derep count compact unitig mphf build estimate import query dump info merge distance select
    fmindex locate report""".split()


def engine_prefix(engine):
    inputs = [path for sample in SAMPLES.values() for files in [*sample.lanes, sample.counts] for path in files]
    inputs += [Path(config[key]).resolve() for key in FILE_KEYS if key in config]
    mounts = {path.parent: "ro" for path in inputs} | {Path.cwd(): "rw", Path(config["outdir"]).resolve(): "rw"}

    # The engine's log would keep a second copy of all that goes through a pipe.
    command = [engine, "run", "--rm", "--interactive", "--network=none", "--log-driver=none", f"--workdir={Path.cwd()}"]
    command += [f"--volume={folder}:{folder}:{mode}" for folder, mode in mounts.items()]
    if engine == "docker":
        command.append(f"--user={os.getuid()}:{os.getgid()}")
    functions = [f'in_obi_image() {{ {shlex.join([*command, config["container"]])} "$@"; }}']
    functions += [f'obi-{tool}() {{ in_obi_image obi-{tool} "$@"; }}' for tool in TOOLS]
    return "; ".join(["set -euo pipefail", *functions, ""]).replace("{", "{{").replace("}", "}}")


if "container_engine" in config:
    shell.prefix(engine_prefix(config["container_engine"]))
