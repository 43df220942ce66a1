"""The web application, put together from its areas."""

from functools import partial
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles

from gateway.site import Site
from gateway.web.access.callers import recognise
from gateway.web.areas import AREAS
from gateway.web.frame.dashboard import Dashboard
from gateway.web.frame.failures import HANDLED, answer_failure
from gateway.web.frame.gate import Gate
from gateway.web.frame.templating import STATIC


def create_app(site: Site) -> FastAPI:
    app = FastAPI(
        title="heatledger",
        version=version("heatledger"),
        summary="Meters, readings, month values, contracts and invoices of one installation.",
        docs_url=None,  # these two would load scripts from the internet
        redoc_url=None,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    for failure in HANDLED:
        app.add_exception_handler(failure, answer_failure)
    app.state.dashboard = Dashboard(site, AREAS)
    app.add_middleware(Gate, dashboard=app.state.dashboard, recognise=recognise)
    # The routes are shared as they are: including a router would build each a second time, which costs memory.
    app.router.routes.extend(route for area in AREAS for router in area.routers for route in router.routes)
    app.mount("/static", StaticFiles(directory=STATIC))
    vars(app)["openapi"] = partial(_describe, app)
    return app


def _describe(app: FastAPI) -> dict[str, Any]:
    if app.openapi_schema is None:
        schema = FastAPI.openapi(app)
        schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        schema["security"] = [{"token": []}]
        _decimals_as_numbers(schema)
    return app.openapi_schema or {}


def _decimals_as_numbers(node: object) -> None:
    """Pydantic describes a decimal as a number or text. This API always writes a number."""
    if isinstance(node, dict) and any(choice.get("type") == "number" for choice in node.get("anyOf", ())):
        node["anyOf"] = [choice for choice in node["anyOf"] if choice.get("type") != "string"]
        if len(node["anyOf"]) == 1:
            node.update(node.pop("anyOf")[0])
    for inner in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        _decimals_as_numbers(inner)
