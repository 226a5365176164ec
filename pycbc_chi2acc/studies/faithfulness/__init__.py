"""The faithfulness study."""
