# Runs the tools in a container.
#
# Snakemake itself runs containers only through Apptainer. For Docker and Podman, each tool becomes a shell function
# that runs it in the image.

import shlex

TOOLS = """scatter derep count compact unitig mphf build estimate import query dump info merge distance select
    fmindex locate pcr screen qv stitch report""".split()


def engine_prefix(engine):
    addresses = [*ADDRESSES.values(), *(address for sample in SAMPLES.values() for address in addresses_of(sample))]
    mounts = {Path(address).parent: "ro" for address in addresses if os.path.isabs(address)}
    # With a storage, the jobs work on local copies.
    outputs = workflow.storage_settings.local_storage_prefix if PROVIDER else config["outdir"]
    mounts |= {Path.cwd(): "rw", Path(outputs).resolve(): "rw"}

    # The engine's log would keep a second copy of all that goes through a pipe.
    command = [engine, "run", "--rm", "--interactive", "--network=none", "--log-driver=none", f"--workdir={Path.cwd()}"]
    command += [f"--volume={folder}:{folder}:{mode}" for folder, mode in mounts.items()]
    if engine == "docker":
        command.append(f"--user={os.getuid()}:{os.getgid()}")
    functions = [f'in_obi_image() {{ {shlex.join([*command, config["container"]])} "$@"; }}']
    functions += [f'obi-{tool}() {{ in_obi_image obi-{tool} "$@"; }}' for tool in TOOLS]
    return "; ".join(["set -euo pipefail", *functions, ""]).replace("{", "{{").replace("}", "}}")


def mount_temporary_folder():
    """Apptainer passes $TMPDIR in but does not mount it. The shell that starts it, on the node, fills the name in."""
    bind = '--bind "$TMPDIR"'
    settings = workflow.deployment_settings
    if bind not in settings.apptainer_args:
        settings.apptainer_args += f" {bind}"


mount_temporary_folder()
if "container_engine" in config:
    shell.prefix(engine_prefix(config["container_engine"]))
