package crossshard

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"

	abci "github.com/cometbft/cometbft/abci/types"
)

// SendEvent is the type of the event that sends a message.
const SendEvent = "shard_send"

// Send returns the event that sends payload to a shard. Its attributes are "to", in decimal, and
// "payload", in padded standard base64.
func Send(to uint32, payload []byte) abci.Event {
	return abci.Event{Type: SendEvent, Attributes: []abci.EventAttribute{
		{Key: "to", Value: strconv.FormatUint(uint64(to), 10)},
		{Key: "payload", Value: base64.StdEncoding.EncodeToString(payload)},
	}}
}

// ParseSend is the inverse of [Send]. Each of the two attributes must be there once, spelled as
// Send spells it; others, which some frameworks add to every event, are ignored. Along with an
// error it returns whichever of the two it could read, so that a bounce can carry it back.
func ParseSend(event abci.Event) (to uint32, payload []byte, err error) {
	to, toErr := parseTo(event)
	payload, payloadErr := parsePayload(event)
	return to, payload, errors.Join(toErr, payloadErr)
}

func parseTo(event abci.Event) (uint32, error) {
	text, err := attribute(event, SendEvent, "to")
	if err != nil {
		return 0, err
	}
	to, ok := parseNumber(text)
	if !ok {
		return 0, fmt.Errorf("%s: \"to\" is %.40q; it must be a shard's number in decimal", SendEvent, text)
	}
	return to, nil
}

func parsePayload(event abci.Event) ([]byte, error) {
	text, err := attribute(event, SendEvent, "payload")
	if err != nil || text == "" {
		return nil, err
	}
	payload, err := base64.StdEncoding.Strict().DecodeString(text)
	if err != nil || strings.ContainsAny(text, "\r\n") {
		return nil, fmt.Errorf("%s: \"payload\" must be padded standard base64 on one line", SendEvent)
	}
	return payload, nil
}

// attribute returns the one value that an event of the given type has for key.
func attribute(event abci.Event, eventType, key string) (value string, err error) {
	if event.Type != eventType {
		return "", fmt.Errorf("the event's type is %.40q, not %q", event.Type, eventType)
	}
	count := 0
	for _, a := range event.Attributes {
		if a.Key == key {
			value = a.Value
			count++
		}
	}
	if count != 1 {
		return "", fmt.Errorf("%s: the event has %d attributes %q; it needs exactly one", eventType, count, key)
	}
	return value, nil
}

// parseNumber reads a decimal number that has no sign and no leading zero.
func parseNumber(text string) (uint32, bool) {
	n, err := strconv.ParseUint(text, 10, 32)
	if err != nil || (len(text) > 1 && text[0] == '0') {
		return 0, false
	}
	return uint32(n), true
}
