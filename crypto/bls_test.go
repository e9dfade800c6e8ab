package crypto

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
	blst "github.com/supranational/blst/bindings/go"
)

var message = []byte("a message")

func unhex(t testing.TB, text string) []byte {
	data, err := hex.DecodeString(text)
	require.NoError(t, err)
	return data
}

func testKey(name string) *MinerKey { return DeriveMinerKey(Sum([]byte(name))) }

func verifier(t testing.TB, key BLSPublicKey) *BLSVerifier {
	v, err := key.Verifier()
	require.NoError(t, err)
	return v
}

func TestBLSAgreesWithEthereumsVectors(t *testing.T) {
	data, err := os.ReadFile("../../shared/vectors/bls-sign.json")
	if errors.Is(err, fs.ErrNotExist) {
		t.Skip("Ethereum's BLS test vectors are not beside this checkout")
	}
	require.NoError(t, err)
	var vectors struct {
		Ciphersuite string
		Cases       []struct {
			Secret             string `json:"secret_key"`
			Public             string `json:"public_key"`
			Message, Signature string
		}
	}
	require.NoError(t, json.Unmarshal(data, &vectors))
	require.Equal(t, signatureDomain, vectors.Ciphersuite)
	require.NotEmpty(t, vectors.Cases)
	for _, c := range vectors.Cases {
		key, err := ParseMinerKey(make([]byte, 32), unhex(t, c.Secret))
		require.NoError(t, err)
		public, signed := key.Binding().Key, unhex(t, c.Message)
		signature := key.SignBLS(signed)
		require.Equal(t, unhex(t, c.Public), public[:])
		require.Equal(t, unhex(t, c.Signature), signature[:])
		require.True(t, VerifyBLS(signed, signature, verifier(t, public)))
	}
}

func TestAggregateVerifiesForExactlyItsSigners(t *testing.T) {
	var keys []*BLSVerifier
	var shares []BLSSignature
	for _, name := range []string{"a", "b", "c", "d"} {
		key := testKey(name)
		keys, shares = append(keys, verifier(t, key.Binding().Key)), append(shares, key.SignBLS(message))
	}
	sum, err := AggregateBLS(shares[:3]...)
	require.NoError(t, err)
	require.True(t, VerifyBLS(message, sum, keys[:3]...))
	require.True(t, VerifyBLS(message, sum, keys[2], keys[0], keys[1]))
	require.False(t, VerifyBLS([]byte("another"), sum, keys[:3]...))
	for _, others := range [][]*BLSVerifier{nil, keys[:2], keys[1:], keys} {
		require.False(t, VerifyBLS(message, sum, others...))
	}

	// Two miners may share a BLS key, and adding a point to itself is a case of its own.
	twice, err := AggregateBLS(shares[0], shares[0])
	require.NoError(t, err)
	require.True(t, VerifyBLS(message, twice, keys[0], keys[0]))
	require.False(t, VerifyBLS(message, shares[0], keys[0], keys[0]))

	_, err = AggregateBLS()
	require.ErrorContains(t, err, "no signatures")
	_, err = AggregateBLS(shares[0], BLSSignature{})
	require.ErrorContains(t, err, "not a point")
}

// The flags in the first byte of a compressed point.
const compressed, infinite, negative = 0x80, 0x40, 0x20

func TestInfinityIsRefused(t *testing.T) {
	_, err := BLSPublicKey{compressed | infinite}.Verifier()
	require.Error(t, err)

	key := testKey("a").Binding().Key
	opposite := key
	opposite[0] ^= negative
	nothing := BLSSignature{compressed | infinite}
	require.False(t, VerifyBLS(message, nothing, verifier(t, key)))
	require.False(t, VerifyBLS(message, nothing, verifier(t, key), verifier(t, opposite)), "keys that cancel sign nothing")
}

func TestKeyOutsideTheSubgroupIsRefused(t *testing.T) {
	onCurve := 0
	for x := range byte(32) {
		key := BLSPublicKey{0: compressed, 47: x}
		if point := new(blst.P1Affine).Uncompress(key[:]); point != nil {
			onCurve++
			require.False(t, point.InG1())
		}
		_, err := key.Verifier()
		require.Error(t, err)
	}
	require.Positive(t, onCurve)
}

// A second signature for one message would let a member choose its credential.
func TestSignatureOutsideTheSubgroupIsRefused(t *testing.T) {
	key, onCurve := testKey("a"), 0
	for x := range byte(16) {
		stray := BLSSignature{0: compressed, 95: x}
		shifted, err := AggregateBLS(key.SignBLS(message), stray)
		if err != nil {
			continue
		}
		onCurve++
		require.False(t, new(blst.P2Affine).Uncompress(shifted[:]).InG2())
		require.False(t, VerifyBLS(message, shifted, verifier(t, key.Binding().Key)))
	}
	require.Positive(t, onCurve)
}

func TestRogueKeyForgesAnAggregateButGetsNoBinding(t *testing.T) {
	victim, rogue := verifier(t, testKey("victim").Binding().Key), testKey("rogue")
	var difference blst.P1
	difference.FromAffine(&verifier(t, rogue.Binding().Key).point)
	key := BLSPublicKey(difference.Sub(&victim.point).Compress())
	require.True(t, VerifyBLS(message, rogue.SignBLS(message), victim, verifier(t, key)))

	signed := bindingMessage(rogue.PublicKey(), key)
	binding := Binding{key, rogue.Sign(signed), rogue.voting.sign(possessionDomain, signed)}
	require.ErrorContains(t, binding.Verify(rogue.PublicKey()), "proof of possession")
}

func FuzzBLSHasOneSignature(f *testing.F) {
	key := testKey("a")
	public, genuine := verifier(f, key.Binding().Key), key.SignBLS(message)
	negated := genuine
	negated[0] ^= negative
	f.Add(genuine[:])
	f.Add(negated[:])
	f.Add([]byte{compressed | infinite})
	f.Fuzz(func(t *testing.T, data []byte) {
		var signature BLSSignature
		copy(signature[:], data)
		require.Equal(t, signature == genuine, VerifyBLS(message, signature, public))
	})
}
