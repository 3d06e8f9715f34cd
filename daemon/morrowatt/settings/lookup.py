"""Finds the one site that a name stands for, without asking the store."""

from morrowatt.errors import UserError
from morrowatt.settings.site import Site


def single_site(sites: dict[str, Site], name: str | None) -> tuple[str, Site]:
    if name is None and len(sites) == 1:
        name = next(iter(sites))
    if name is not None and name in sites and not sites[name].each:
        if sites[name].sum_of:
            raise UserError(f"{name!r} is a sum of other sites; import into those instead")
        return name, sites[name]
    for fleet, site in sites.items():
        if name and site.each and name.startswith(f"{fleet}-"):
            return name, site.overridden(name.removeprefix(f"{fleet}-"))
    names = ", ".join(f"{own}-<{site.each}>" if site.each else own for own, site in sites.items())
    cause = "there are several sites" if name is None else f"{name!r} is not a single site"
    raise UserError(f"{cause}; give --site one of {names}")
