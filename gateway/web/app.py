"""The routes."""

from fastapi import FastAPI

app = FastAPI(title="rlc-gateway", docs_url=None, redoc_url=None)
