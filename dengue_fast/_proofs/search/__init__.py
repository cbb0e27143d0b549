"""The search for certificates. Nothing here is trusted: a fault in it can lose a proof, but cannot make one."""
