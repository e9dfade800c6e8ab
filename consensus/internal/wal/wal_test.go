package wal

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/consensus/internal/fake"
	"github.com/shardmint/shardmint/consensus/internal/machine"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/wire"
)

func sample(tx string) []machine.Record {
	tip := fake.Origin(0, 1)
	block := fake.Block(tip, 0, 0, tip.Time.Add(time.Second), tx)
	ballot := wire.Ballot{Height: 1, Round: 2, Step: wire.StepGC1, Block: block.Hash()}
	return []machine.Record{{Block: block}, {Certificate: fake.Certificate(tip.Next, ballot, 0)}, {Intent: &ballot}}
}

// write syncs each record as a frame of its own, and returns the file after each.
func write(t *testing.T, dir string, height int64, records ...machine.Record) (files [][]byte) {
	log, _, err := Open(vfs.OS{}, dir, height)
	require.NoError(t, err)
	defer log.Close()
	for _, record := range records {
		log.Add(height, record)
		require.NoError(t, log.Sync())
		data, err := os.ReadFile(filepath.Join(dir, "wal"))
		require.NoError(t, err)
		files = append(files, data)
	}
	return files
}

func reopen(t *testing.T, dir string, file []byte, from int64) (Contents, error) {
	if file != nil {
		require.NoError(t, os.WriteFile(filepath.Join(dir, "wal"), file, 0o600))
	}
	log, contents, err := Open(vfs.OS{}, dir, from)
	if err == nil {
		require.NoError(t, log.Close())
	}
	return contents, err
}

func holds(t *testing.T, dir string, file []byte, from int64, want Contents) {
	t.Helper()
	got, err := reopen(t, dir, file, from)
	require.NoError(t, err)
	require.Equal(t, want, got)
}

func TestOnlyTheLatestHeightComesBack(t *testing.T) {
	dir, records := t.TempDir(), sample("tx")
	write(t, dir, 5, records...)
	holds(t, dir, nil, 5, Contents{5, records})
	holds(t, dir, nil, 4, Contents{5, records}) // The ledger was rolled back.
	holds(t, dir, nil, 6, Contents{})

	// The old frames lie exactly behind the new one.
	write(t, dir, 6, records[0])
	holds(t, dir, nil, 6, Contents{6, records[:1]})
	write(t, dir, 6, records[2])
	holds(t, dir, nil, 6, Contents{6, []machine.Record{records[0], records[2]}})
}

func TestATornFrameIsDroppedAndWrittenOver(t *testing.T) {
	dir, records := t.TempDir(), sample("tx")
	old := write(t, dir, 1, sample(strings.Repeat("old", 20))...)
	files := append(old[2:], write(t, dir, 2, records...)...)
	for frame := range records {
		before, after := files[frame], files[frame+1]
		want := Contents{}
		if frame > 0 {
			want = Contents{2, records[:frame]}
		}
		// Either end of a write can reach the disk without the other.
		for cut := preambleBytes; cut < len(after); cut += 29 {
			for _, torn := range [][]byte{slices.Concat(after[:cut], before[cut:]), slices.Concat(before[:cut], after[cut:])} {
				if !slices.Equal(torn, after) {
					holds(t, dir, torn, 2, want)
				}
			}
		}
	}

	whole := write(t, t.TempDir(), 1, records...)[2]
	holds(t, dir, whole[:len(whole)-1], 1, Contents{1, records[:2]})
	write(t, dir, 1, records[2])
	holds(t, dir, nil, 1, Contents{1, records})
}

func TestDamageBeforeTheLastFrameIsAnError(t *testing.T) {
	dir := t.TempDir()
	files := write(t, dir, 1, sample("tx")...)
	for at := range files[1] {
		file := slices.Clone(files[2])
		file[at] ^= 0x10
		_, err := reopen(t, dir, file, 1)
		require.ErrorContains(t, err, "is damaged", "byte %d", at)
	}
	_, err := reopen(t, dir, []byte{}, 1)
	require.ErrorContains(t, err, "is damaged")
}

func TestABlockCannotPoseAsAFrame(t *testing.T) {
	foreign := write(t, t.TempDir(), 1, sample("tx")...)[2]
	dir := t.TempDir()
	file := write(t, dir, 1, sample(string(foreign))[0])[0]
	holds(t, dir, file[:len(file)-1], 1, Contents{})
}

func TestANewerFormatIsRefused(t *testing.T) {
	preamble := append(binary.BigEndian.AppendUint32([]byte(magic), format+1), make([]byte, markerBytes)...)
	_, err := reopen(t, t.TempDir(), seal(preamble), 1)
	require.ErrorContains(t, err, "newer Shardmint")
}

func TestAFailedWriteSaysSo(t *testing.T) {
	log, _, err := Open(vfs.OS{}, t.TempDir(), 1)
	require.NoError(t, err)
	require.NoError(t, log.Close())
	log.Add(1, machine.Record{Intent: &wire.Ballot{Block: crypto.Hash{1}}})
	require.ErrorContains(t, log.Sync(), "write the consensus log")
}

func FuzzLog(f *testing.F) {
	var payload []byte
	for _, record := range sample("tx") {
		payload = appendRecord(payload, record)
		f.Add(payload)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		// Once as a file's frames, and once as the payload of a frame whose checksum is right.
		_, _ = (&Log{marker: []byte("00000000")}).read(data, 1)
		records, err := decodeRecords(data)
		if err != nil {
			return
		}
		var encoded []byte
		for _, record := range records {
			encoded = appendRecord(encoded, record)
		}
		again, err := decodeRecords(encoded)
		require.NoError(t, err)
		require.Len(t, again, len(records))
	})
}
