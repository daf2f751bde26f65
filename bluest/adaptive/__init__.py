"""The adaptive estimator. Start with `loop.py`, beside the page docs/method.md."""
