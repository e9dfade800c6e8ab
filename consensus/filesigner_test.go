package consensus

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
	"github.com/shardmint/shardmint/internal/test/wiretest"
	"github.com/shardmint/shardmint/wire"
)

func ballot(height int64, round uint32, step wire.Step, block byte) wire.Ballot {
	return wire.Ballot{Height: height, Round: round, Step: step, Block: crypto.Hash{block}}
}

// signOnce signs as a process that has just started.
func signOnce(t *testing.T, dir string, b wire.Ballot) error {
	signer, err := OpenFileSigner(wiretest.Key("signer"), dir)
	require.NoError(t, err)
	defer func() { require.NoError(t, signer.Close()) }()
	if b.Step == wire.StepPropose {
		_, err = signer.SignProposal(wiretest.ChainID, b)
	} else {
		_, _, err = signer.SignVote(wiretest.ChainID, b)
	}
	return err
}

func TestTheSignerKeepsItsRulesAcrossRestarts(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	otherShard := ballot(1, 0, wire.StepGC1, 9)
	otherShard.Shard = 1
	for _, step := range []struct {
		ballot  wire.Ballot
		refusal string
	}{
		{ballot(5, 1, wire.StepPropose, 1), ""},
		{ballot(5, 1, wire.StepPropose, 2), "has signed block"},
		{ballot(5, 1, wire.StepGC1, 0), "names no block"},
		{ballot(5, 1, wire.StepGC1, 1), ""},
		{ballot(5, 1, wire.StepGC1, 2), "has signed block"},
		{ballot(5, 1, wire.StepGC2, 2), ""},
		{ballot(5, 1, wire.StepGC2, 1), "has signed block"},
		{ballot(5, 1, wire.StepBA, 0), "can only keep"},
		{ballot(5, 1, wire.StepBA, 1), "can only keep"},
		{ballot(5, 1, wire.StepBA, 2), ""},
		{ballot(5, 1, wire.StepGC1, 1), ""},
		{ballot(5, 0, wire.StepBA, 0), "already signed at height 5, round 1"},
		{ballot(4, 7, wire.StepGC1, 1), "already signed at height 5, round 1"},
		{ballot(5, 2, wire.StepBA, 0), ""},
		{ballot(5, 2, wire.StepBA, 3), ""},
		{ballot(5, 2, wire.StepPropose, 3), "voted in this round's BA"},
		{ballot(5, 2, wire.StepGC1, 3), "voted in this round's BA"},
		{ballot(5, 2, wire.StepGC2, 3), "voted in this round's BA"},
		{ballot(6, 0, wire.StepBA+1, 3), "no step 5"},
		{otherShard, ""},
		{ballot(6, 0, wire.StepGC1, 3), ""},
	} {
		if err := signOnce(t, dir, step.ballot); step.refusal == "" {
			require.NoError(t, err, "%+v", step.ballot)
		} else {
			require.ErrorIs(t, err, ErrRefused, "%+v", step.ballot)
			require.ErrorContains(t, err, step.refusal)
		}
	}
}

func TestTheSignersRecordOutlastsTearsAndRot(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	var path string
	recordAfter := func(b wire.Ballot) []byte {
		require.NoError(t, signOnce(t, dir, b))
		paths, err := filepath.Glob(filepath.Join(dir, "*.signed"))
		require.NoError(t, err)
		path = paths[0]
		data, err := os.ReadFile(path)
		require.NoError(t, err)
		return data
	}
	before, after := recordAfter(ballot(1, 0, wire.StepGC1, 1)), recordAfter(ballot(1, 0, wire.StepGC2, 1))
	signWith := func(data []byte, b wire.Ballot) error {
		require.NoError(t, os.WriteFile(path, data, 0o600))
		return signOnce(t, dir, b)
	}
	flipped := func(at ...int) []byte {
		data := slices.Clone(after)
		for _, i := range at {
			data[i] ^= 1
		}
		return data
	}

	// A torn write gave no signature, but what was signed before it must not be forgotten.
	for cut := 512; cut < len(after); cut += 1024 {
		require.ErrorIs(t, signWith(slices.Concat(after[:cut], before[cut:]), ballot(1, 0, wire.StepGC1, 2)), ErrRefused)
		require.ErrorIs(t, signWith(slices.Concat(before[:cut], after[cut:]), ballot(1, 0, wire.StepGC1, 2)), ErrRefused)
	}
	for _, data := range [][]byte{flipped(40), flipped(copyBytes + 40), after[:copyBytes]} {
		require.ErrorIs(t, signWith(data, ballot(1, 0, wire.StepGC2, 2)), ErrRefused)
	}
	for _, data := range [][]byte{flipped(40, copyBytes+40), after[:100], {}} {
		err := signWith(data, ballot(2, 0, wire.StepGC1, 1))
		require.ErrorContains(t, err, path+" is damaged")
		require.NotErrorIs(t, err, ErrRefused, "it must halt the shard")
	}

	newer := slices.Clone(after[:copyBytes-len(crypto.Hash{})])
	binary.BigEndian.PutUint32(newer[len(canon.For("signed")):], recordFormat+1)
	require.ErrorContains(t, signWith(canon.Bytes(newer).Hash(crypto.Sum(newer)), ballot(2, 0, wire.StepGC1, 1)), "newer Shardmint")
}

func TestTheSignerSignsNothingElse(t *testing.T) {
	t.Parallel()
	dir, committee := t.TempDir(), wiretest.NewCommittee("signer", 1)
	signer, err := OpenFileSigner(committee.Keys[0], dir)
	require.NoError(t, err)
	_, err = OpenFileSigner(committee.Keys[0], dir)
	require.ErrorContains(t, err, "is in use")

	vote := committee.Vote(0, ballot(1, 0, wire.StepGC1, 1))
	share, signature, err := signer.SignVote(wiretest.ChainID, vote.Ballot)
	require.NoError(t, err)
	require.Equal(t, vote, &wire.Vote{Ballot: vote.Ballot, Share: share, Signature: signature})

	_, err = signer.SignAnnouncement(vote.SignBytes(wiretest.ChainID, share))
	require.ErrorIs(t, err, ErrRefused)
	_, err = signer.SignProposal(wiretest.ChainID, vote.Ballot)
	require.ErrorIs(t, err, ErrRefused)
	_, _, err = signer.SignVote(wiretest.ChainID, ballot(1, 0, wire.StepPropose, 1))
	require.ErrorIs(t, err, ErrRefused)
	signature, err = signer.SignAnnouncement(canon.For("announcement"))
	require.NoError(t, err)
	require.True(t, signer.PublicKey().Verify(canon.For("announcement"), signature))

	// After a failed write it cannot know what is on disk, so it does not sign even on a second try.
	for _, record := range signer.records {
		require.NoError(t, record.file.Close())
	}
	for range 2 {
		_, _, err = signer.SignVote(wiretest.ChainID, ballot(2, 0, wire.StepGC1, 1))
		require.ErrorContains(t, err, "write the signer's record")
	}
	require.Error(t, signer.Close())
	_, _, err = signer.SignVote(wiretest.ChainID, vote.Ballot)
	require.ErrorIs(t, err, errSignerClosed)
}

func FuzzSignersRecord(f *testing.F) {
	f.Add([]byte(nil))
	f.Add(bytes.TrimRight((&recordFile{writes: 7}).encode()[:copyBytes/2], "\x00"))
	f.Fuzz(func(t *testing.T, fields []byte) {
		body := make([]byte, copyBytes-len(crypto.Hash{}))
		copy(body, fields)
		var read, again recordFile
		if read.decode("fuzz", canon.Bytes(body).Hash(crypto.Sum(body))) == nil {
			require.NoError(t, again.decode("fuzz", read.encode()))
			require.Equal(t, read.record, again.record)
		}
	})
}
