package abciwire

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
)

// MaxMessageBytes bounds one message, in either direction.
const MaxMessageBytes = 256 << 20

// ErrMalformed is wrapped by the error for bytes that are not a frame. The stream
// cannot be read further.
var ErrMalformed = errors.New("not an ABCI message")

// Message is a request or an answer: its method and its encoded body.
type Message struct {
	Method Method
	Body   []byte
}

// Encoder is the body of a message, to be sent.
type Encoder interface{ Marshal() ([]byte, error) }

// Decoder is the body of a message, to be received.
type Decoder interface{ Unmarshal([]byte) error }

// Encode makes a message of a body.
func Encode(method Method, body Encoder) (Message, error) {
	encoded, err := body.Marshal()
	if err != nil {
		return Message{}, fmt.Errorf("cannot encode %s: %w", method, err)
	}
	if len(encoded) > MaxMessageBytes {
		return Message{}, fmt.Errorf("cannot send %s: it has %d bytes and the limit is %d", method, len(encoded), MaxMessageBytes)
	}
	return Message{method, encoded}, nil
}

// A frame is a length and then a Request or Response, which is one field that
// holds the body. Each answer's field number is one above its request's.
const (
	requestShift  = 0
	responseShift = 1
)

// AppendRequest appends the frame of a request.
func (p Protocol) AppendRequest(dst []byte, m Message) []byte {
	return p.appendFrame(dst, m, requestShift)
}

// AppendResponse appends the frame of an answer.
func (p Protocol) AppendResponse(dst []byte, m Message) []byte {
	return p.appendFrame(dst, m, responseShift)
}

// ReadRequest reads the frame of a request.
func (p Protocol) ReadRequest(r *bufio.Reader) (Message, error) { return p.readFrame(r, requestShift) }

// ReadResponse reads the frame of an answer.
func (p Protocol) ReadResponse(r *bufio.Reader) (Message, error) {
	return p.readFrame(r, responseShift)
}

func (p Protocol) appendFrame(dst []byte, m Message, shift Method) []byte {
	field := protowire.Number(m.Method + shift)
	size := protowire.SizeTag(field) + protowire.SizeBytes(len(m.Body))
	if p == Socket034 {
		dst = binary.AppendVarint(dst, int64(size))
	} else {
		dst = binary.AppendUvarint(dst, uint64(size))
	}
	return protowire.AppendBytes(protowire.AppendTag(dst, field, protowire.BytesType), m.Body)
}

// readFrame checks that the two lengths agree before it reads the body, so that
// another protocol's bytes fail at once instead of leaving it waiting for more.
func (p Protocol) readFrame(r *bufio.Reader, shift Method) (Message, error) {
	size, _, err := readUvarint(r)
	if err != nil {
		return Message{}, err
	}
	if p == Socket034 {
		if size&1 == 1 {
			return Message{}, fmt.Errorf("%w: its length is negative", ErrMalformed)
		}
		size >>= 1
	}
	const smallest, envelope = 2, 2 * binary.MaxVarintLen32
	if size < smallest || size > MaxMessageBytes+envelope {
		return Message{}, fmt.Errorf("%w: its length is %d, not between %d and %d", ErrMalformed, size, smallest, MaxMessageBytes)
	}
	tag, tagBytes, err := readUvarint(r)
	if err != nil {
		return Message{}, midFrame(err)
	}
	field, kind := protowire.DecodeTag(tag)
	if !field.IsValid() || kind != protowire.BytesType {
		return Message{}, fmt.Errorf("%w: it starts with the tag %#x", ErrMalformed, tag)
	}
	bodySize, sizeBytes, err := readUvarint(r)
	if err != nil {
		return Message{}, midFrame(err)
	}
	if bodySize > size || tagBytes+sizeBytes+bodySize != size {
		return Message{}, fmt.Errorf("%w: a frame of %d bytes holds a body of %d", ErrMalformed, size, bodySize)
	}
	body, err := readBody(r, int(bodySize))
	if err != nil {
		return Message{}, midFrame(err)
	}
	return Message{Method(field) - shift, body}, nil
}

// readUvarint differs from binary.ReadUvarint in telling an overflow from a
// failed read, and in counting the bytes.
func readUvarint(r *bufio.Reader) (value, size uint64, err error) {
	for ; size < binary.MaxVarintLen32; size++ {
		b, err := r.ReadByte()
		if err != nil {
			if size > 0 {
				err = midFrame(err)
			}
			return 0, 0, err
		}
		value |= uint64(b&0x7f) << (7 * size)
		if b < 0x80 {
			return value, size + 1, nil
		}
	}
	return 0, 0, fmt.Errorf("%w: a length or tag runs past %d bytes", ErrMalformed, binary.MaxVarintLen32)
}

// readBody allocates as the bytes arrive: a length alone costs little.
func readBody(r io.Reader, size int) ([]byte, error) {
	const firstStep = 1 << 20
	var body []byte
	for len(body) < size {
		have := len(body)
		step := min(size-have, max(firstStep, 3*have))
		body = slices.Grow(body, step)[:have+step]
		if _, err := io.ReadFull(r, body[have:]); err != nil {
			return nil, err
		}
	}
	return body, nil
}

func midFrame(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
