"""From the process model to controller settings, and to other tools."""

from fastapi import APIRouter

router = APIRouter(prefix="/v1/loops/{id}", tags=["tuning"])
