"""How the long-running commands report."""


def judge(what: str, value: str, good: bool) -> bool:
    print(f"{'ok  ' if good else 'FAIL'}  {what}: {value}", flush=True)
    return good
