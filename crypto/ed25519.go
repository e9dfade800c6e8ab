package crypto

import (
	"encoding/base64"
	"fmt"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"

	"github.com/shardmint/shardmint/internal/base/sigcache"
)

// Address is the first 20 bytes of a public key's SHA-256, as in CometBFT.
type Address [20]byte

// String returns the address in upper-case hex.
func (a Address) String() string { return fmt.Sprintf("%X", a[:]) }

// MarshalText implements encoding.TextMarshaler.
func (a Address) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// UnmarshalText reads hex of either case.
func (a *Address) UnmarshalText(text []byte) error { return fromHex(a[:], text, "an address") }

// PublicKey is the ed25519 key that names a miner.
type PublicKey [ed25519.PublicKeySize]byte

// Signature is an ed25519 signature.
type Signature [ed25519.SignatureSize]byte

// Address returns the name by which applications and clients know the key.
func (k PublicKey) Address() Address {
	sum := Sum(k[:])
	return Address(sum[:len(Address{})])
}

// Verify reports whether the key signed message. It follows ZIP-215, under which every
// implementation accepts the same signatures.
func (k PublicKey) Verify(message []byte, signature Signature) bool {
	if !sigcache.Enabled() {
		return k.verify(message, signature)
	}
	return sigcache.Check(func() bool { return k.verify(message, signature) }, []byte("ed25519"), k[:], message, signature[:])
}

func (k PublicKey) verify(message []byte, signature Signature) bool {
	return ed25519.VerifyWithOptions(k[:], message, signature[:], &ed25519.Options{Verify: ed25519.VerifyOptionsZIP_215})
}

// String returns the key in base64.
func (k PublicKey) String() string { return base64.StdEncoding.EncodeToString(k[:]) }

// MarshalText returns the key in base64.
func (k PublicKey) MarshalText() ([]byte, error) { return toBase64(k[:]) }

// UnmarshalText reads base64.
func (k *PublicKey) UnmarshalText(text []byte) error {
	return fromBase64(k[:], text, "an ed25519 public key")
}

// MarshalText returns the signature in base64.
func (s Signature) MarshalText() ([]byte, error) { return toBase64(s[:]) }

// UnmarshalText reads base64.
func (s *Signature) UnmarshalText(text []byte) error {
	return fromBase64(s[:], text, "an ed25519 signature")
}

func toBase64(data []byte) ([]byte, error) { return base64.StdEncoding.AppendEncode(nil, data), nil }

func fromBase64(dst, text []byte, what string) error {
	data, err := base64.StdEncoding.AppendDecode(nil, text)
	if err != nil {
		return fmt.Errorf("%s must be base64: %w", what, err)
	}
	if len(data) != len(dst) {
		return fmt.Errorf("%s is %d bytes, not %d", what, len(dst), len(data))
	}
	copy(dst, data)
	return nil
}
