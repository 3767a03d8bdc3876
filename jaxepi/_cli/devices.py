"""`jaxepi devices`."""


def devices() -> None:
    """List the processors that JAX can use here.

    Example: `jaxepi devices`
    """
    import jax

    from .._host.machine import cores
    from .terminal import say, table

    seen = dict.fromkeys([*jax.local_devices(), *jax.local_devices(backend="cpu")])
    table(["platform", "id", "kind"], ([d.platform, d.id, d.device_kind] for d in seen))
    say(f"{cores()} CPU cores. JAX {jax.__version__} uses the {jax.default_backend()}.")
