"""The built-in node types."""

from flowhold.engine.node_type import NodeType
from flowhold.nodes.branching import IF, STOP, SWITCH
from flowhold.nodes.callback import CALLBACK
from flowhold.nodes.children import FOR_EACH, SUB_WORKFLOW
from flowhold.nodes.delay import DELAY
from flowhold.nodes.event import EVENT
from flowhold.nodes.function import LAMBDA
from flowhold.nodes.http import HTTP
from flowhold.nodes.people import APPROVAL, CHOICE, FORM, REVIEW
from flowhold.nodes.pin import PIN
from flowhold.nodes.values import SET_VARIABLE, TRANSFORM

BUILT_IN: tuple[NodeType, ...] = (
    *(SET_VARIABLE, TRANSFORM, PIN),
    *(IF, SWITCH, STOP),
    *(APPROVAL, CHOICE, FORM, REVIEW, CALLBACK, EVENT, DELAY),
    *(HTTP, LAMBDA),
    *(SUB_WORKFLOW, FOR_EACH),
)
