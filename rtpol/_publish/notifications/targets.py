"""Parting the targets of one Apprise URL, such as its topics, phone numbers or mail addresses.

Apprise gives one result for them all. It has no call to send to one, but each plugin keeps its parsed addresses in
a few lists, so a plugin whose lists are cut down to one address sends to that one alone.
"""

import hashlib
from typing import Any, NamedTuple

_ADDRESS_LISTS = (
    *("targets", "topics", "channels", "channel_ids", "rooms", "users", "dm_users", "groups", "devices", "phone"),
    *("events", "subreddits", "departments", "tag_ids", "target_phones", "target_groups", "target_contacts"),
    *("_topics", "_users"),
)
_COPY_LISTS = ("cc", "bcc")  # Apprise sends these a copy of the mail to each other address.
_MENTIONS = ("NotifyMastodon", "NotifyDingTalk")  # Their targets are mentioned in one message.
_NAME_BYTES = 3  # This tells a URL's targets apart, and is too little to find a phone number or a topic from.


class Address(NamedTuple):
    """It is a secret."""

    list_name: str
    value: Any


def targets_of(plugin: Any) -> dict[str, Address | None]:
    """By a name that can be stored, and that depends on the address alone. None stands for the whole URL."""
    lists = _lists(plugin)
    addresses = [Address(name, value) for name, values in lists.items() for value in values]
    if _has_copies(plugin):
        has_names = isinstance(plugin.targets[0], tuple)
        mailed = {one[1] if has_names else one for one in plugin.targets}
        copied = {one for name in _COPY_LISTS for one in getattr(plugin, name, ())} - mailed
        addresses += [Address("targets", (False, one) if has_names else one) for one in copied]
    is_one_batch = len(plugin) == 1 and (getattr(plugin, "batch", False) or getattr(plugin, "batch_size", 1) > 1)
    if not addresses or is_one_batch or type(plugin).__name__ in _MENTIONS:
        return {"all": None}
    targets: dict[str, Address | None] = {}
    for text, address in sorted({repr(tuple(address)): address for address in addresses}.items()):
        name = hashlib.sha256(text.encode()).digest()[:_NAME_BYTES].hex()
        while name in targets:
            name += "+"
        targets[name] = address
    return targets


def keep_only(plugin: Any, address: Address) -> None:
    if _has_copies(plugin):
        for name in _COPY_LISTS:
            getattr(plugin, name, set()).clear()
    holder = _holder(plugin)
    for name, values in _lists(plugin).items():
        holder[name] = type(values)([address.value] if name == address.list_name else [])


def sends_several(plugin: Any) -> bool:
    """Whether it still sends several messages, so that a failure may be that of one of them only."""
    return len(plugin) > 1 and type(plugin).__name__ not in _MENTIONS


def _holder(plugin: Any) -> dict[str, Any]:
    """A few plugins keep their lists in a dict, by kind."""
    targets = getattr(plugin, "targets", None)
    return targets if isinstance(targets, dict) else vars(plugin)


def _lists(plugin: Any) -> dict[str, Any]:
    holder = _holder(plugin)
    names = _ADDRESS_LISTS if holder is vars(plugin) else holder
    lists = {name: holder[name] for name in names if isinstance(holder.get(name), list | set | tuple)}
    if "targets" in lists:
        lists.pop("channels", None)  # Beside targets, these are ways of reaching them.
    return lists


def _has_copies(plugin: Any) -> bool:
    return hasattr(plugin, "cc") and bool(plugin.targets) and isinstance(plugin.targets[0], tuple | str)
