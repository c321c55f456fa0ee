"""Damage to a database file that no server has open."""

import sqlite3
from contextlib import closing


def execute(statement):
    """`flip(x)` in the statement changes one bit in the middle of x."""

    def damage(path):
        with closing(sqlite3.connect(path)) as db, db:
            db.create_function("flip", 1, _flip)
            assert db.execute(statement).rowcount

    return damage


def _flip(content):
    changed = bytearray(content)
    changed[len(changed) // 2] ^= 1
    return bytes(changed)
