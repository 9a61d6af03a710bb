"""The top layer of a link: what a user sends, and how it is decided and counted."""

from streamproc.links.loading import Loading
from streamproc.links.payloads.base import Payload
from streamproc.links.payloads.gaussian import Gaussian
from streamproc.links.payloads.uncoded import Uncoded


def payload_for(loading: Loading) -> type[Payload]:
    return Gaussian if loading.qams is None else Uncoded
