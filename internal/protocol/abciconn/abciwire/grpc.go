package abciwire

import (
	"bytes"
	"fmt"
)

// Codec lets gRPC carry bodies that are already encoded: it sends a []byte and
// receives into a *[]byte.
type Codec struct{}

// Name is the content subtype that the other side sees.
func (Codec) Name() string { return "proto" }

// Marshal returns the body as it is.
func (Codec) Marshal(v any) ([]byte, error) {
	body, ok := v.([]byte)
	if !ok {
		return nil, fmt.Errorf("cannot send a %T as an ABCI body", v)
	}
	return body, nil
}

// Unmarshal copies the body, since gRPC may reuse its buffer.
func (Codec) Unmarshal(data []byte, v any) error {
	body, ok := v.(*[]byte)
	if !ok {
		return fmt.Errorf("cannot receive an ABCI body into a %T", v)
	}
	*body = bytes.Clone(data)
	return nil
}
