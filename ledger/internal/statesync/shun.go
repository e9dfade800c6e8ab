package statesync

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"time"

	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/internal/protocol/offence"
	"github.com/shardmint/shardmint/network"
)

// shunFor is not for ever, since a hostile committee can make every honest holder look false.
const shunFor = 10 * time.Minute

// reset forgets all that is known of peers, but for those that an earlier run has blamed.
func (j *Joiner) reset() error {
	j.failures, j.refused = map[network.PeerID]int{}, newRefusals()
	j.shunnedUntil, j.blamed = map[network.PeerID]time.Time{}, map[network.PeerID]bool{}
	data, err := vfs.ReadFile(j.Disk, j.ShunFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for line := range bytes.FieldsSeq(data) {
		var id network.PeerID
		if id.UnmarshalText(line) == nil {
			j.failures[id], j.blamed[id] = maxFailures, true
		}
	}
	return nil
}

// saveBlamed keeps the same peers from spoiling the next instance of the application too.
func (j *Joiner) saveBlamed() error {
	var data []byte
	for _, id := range slices.Sorted(maps.Keys(j.blamed)) {
		data = fmt.Appendln(data, id)
	}
	return vfs.WriteAtomic(j.Disk, j.ShunFile, data, 0o600)
}

// forgive gives peers another chance, when there is no other way into the shard.
func (j *Joiner) forgive() {
	maps.DeleteFunc(j.failures, func(p network.PeerID, _ int) bool {
		return !j.refused.senders[p] && !time.Now().Before(j.shunnedUntil[p])
	})
}

// rejectSender drops a peer for the rest of the sync, at the application's word.
func (j *Joiner) rejectSender(p network.PeerID, reason string) {
	j.refused.senders[p] = true
	j.drop(p, reason)
}

// drop shuns a peer whether or not it is banned, which it can avoid by claiming another shard.
func (j *Joiner) drop(p network.PeerID, reason string) {
	j.Logger.Warn("dropping a peer that serves a corrupt snapshot", "peer", p, "reason", reason)
	j.failures[p], j.shunnedUntil[p] = maxFailures, time.Now().Add(shunFor)
	offence.Contradiction(j.Host, p, j.Channels.Shard, reason)
}
