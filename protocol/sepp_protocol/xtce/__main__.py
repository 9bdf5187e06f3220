"""`python -m sepp_protocol.xtce > examples/yamcs/etc/events.yaml`"""

from sepp_protocol.xtce import event_templates

if __name__ == "__main__":
    print(event_templates(), end="")
