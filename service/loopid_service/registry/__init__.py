"""The loops of one store: in memory, journalled and checkpointed."""
