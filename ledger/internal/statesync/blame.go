package statesync

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"

	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/network"
)

// blame scores the peers whose snapshots the application has failed at. It only ranks them, since the
// fault may be the application's. A suspect was one of several senders, and most such are honest, so
// its offers count as any other's. A higher score is a culprit's, which failed on its own.
type blame map[network.PeerID]int

const suspect = 1

func (b blame) culprit(p network.PeerID) bool { return b[p] > suspect }

// convict raises a score each time, so that culprits take turns.
func (b blame) convict(p network.PeerID) { b[p] = max(b[p], suspect) + 1 }

// readBlame reads a file that names a peer once for each point of its score.
func readBlame(disk vfs.FS, path string) (blame, error) {
	data, err := vfs.ReadFile(disk, path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	b := blame{}
	for line := range bytes.FieldsSeq(data) {
		var id network.PeerID
		if id.UnmarshalText(line) == nil {
			b[id]++
		}
	}
	return b, nil
}

func (b blame) write(disk vfs.FS, path string) error {
	var data []byte
	for _, id := range slices.Sorted(maps.Keys(b)) {
		data = append(data, bytes.Repeat(fmt.Appendln(nil, id), b[id])...)
	}
	return vfs.WriteAtomic(disk, path, data, 0o600)
}

// blameUsed blames the peers behind the snapshot that the application was last given and has not finished.
func (j *Joiner) blameUsed() error {
	d := j.used
	if j.used = nil; d == nil {
		return nil
	}
	sole, alone := d.soleSender()
	switch {
	case alone:
		j.blame.convict(sole)
	case d.lead != "":
		// If it was not the only sender, it held chunks back, which would otherwise hide a liar for ever.
		j.blame.convict(d.lead)
	case len(d.fed) == 0:
		// The application saw only the description, which they all gave.
		for _, peer := range d.peers {
			j.blame.convict(peer)
		}
	}
	for peer := range d.fed {
		suspects := []network.PeerID{peer}
		if peer == "" {
			suspects = d.peers
		}
		for _, peer := range suspects {
			j.blame[peer] = max(j.blame[peer], suspect)
		}
	}
	return j.blame.write(j.Disk, j.BlameFile)
}

// soleSender returns the peer that sent every chunk that the application was given, if one did.
func (d *download) soleSender() (network.PeerID, bool) {
	senders := slices.Collect(maps.Keys(d.fed))
	if len(senders) != 1 || senders[0] == "" {
		return "", false
	}
	return senders[0], true
}
