package consensus

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/wire"
)

// FileSigner is the Signer that holds a miner's key in memory and its record in a folder, one
// file for each chain and shard. It is safe for concurrent use.
type FileSigner struct {
	key     *crypto.MinerKey
	binding crypto.Binding
	disk    vfs.FS
	dir     string

	mu      sync.Mutex
	lock    vfs.File // Nil once closed.
	records map[string]*recordFile
}

var errSignerClosed = errors.New("the signer is closed")

// OpenFileSigner keeps its records in dir, which it creates if need be and locks against other processes.
func OpenFileSigner(key *crypto.MinerKey, dir string) (*FileSigner, error) {
	return OpenFileSignerOn(vfs.OS{}, key, dir)
}

// OpenFileSignerOn is OpenFileSigner on another disk, for Shardmint's own simulation.
func OpenFileSignerOn(disk vfs.FS, key *crypto.MinerKey, dir string) (*FileSigner, error) {
	if err := vfs.MkdirAll(disk, dir); err != nil {
		return nil, fmt.Errorf("open the signer's record: %w", err)
	}
	lock, err := disk.OpenFile(filepath.Join(dir, "signer.lock"), os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, fmt.Errorf("open the signer's record: %w", err)
	}
	if err := lock.Lock(); err != nil {
		_ = lock.Close()
		return nil, fmt.Errorf("the signer's record in %s is in use (%w); stop the other node first", dir, err)
	}
	return &FileSigner{key: key, binding: key.Binding(), disk: disk, dir: dir, lock: lock, records: map[string]*recordFile{}}, nil
}

// Close unlocks the folder. Nothing is signed afterwards.
func (s *FileSigner) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lock == nil {
		return nil
	}
	var err error
	for _, record := range s.records {
		err = errors.Join(err, record.close())
	}
	err = errors.Join(err, s.lock.Close())
	s.lock = nil
	return err
}

// PublicKey implements Signer.
func (s *FileSigner) PublicKey() crypto.PublicKey { return s.key.PublicKey() }

// Binding implements Signer.
func (s *FileSigner) Binding() crypto.Binding { return s.binding }

// SignCredential implements Signer.
func (s *FileSigner) SignCredential(chainID string, sortition wire.Sortition, seed crypto.Hash) (crypto.BLSSignature, error) {
	return s.key.SignBLS(sortition.SignBytes(chainID, seed)), nil
}

// SignProposal implements Signer.
func (s *FileSigner) SignProposal(chainID string, ballot wire.Ballot) (crypto.Signature, error) {
	if ballot.Step != wire.StepPropose {
		return crypto.Signature{}, fmt.Errorf("%w to sign a %s vote as a proposal", ErrRefused, ballot.Step)
	}
	if err := s.record(chainID, ballot); err != nil {
		return crypto.Signature{}, err
	}
	return s.key.Sign(ballot.SignBytes(chainID, crypto.BLSSignature{})), nil
}

// SignVote implements Signer.
func (s *FileSigner) SignVote(chainID string, ballot wire.Ballot) (share crypto.BLSSignature, signature crypto.Signature, err error) {
	if ballot.Step == wire.StepPropose {
		return share, signature, fmt.Errorf("%w to sign a proposal as a vote", ErrRefused)
	}
	if err := s.record(chainID, ballot); err != nil {
		return share, signature, err
	}
	share = s.key.SignBLS(ballot.ShareBytes(chainID))
	return share, s.key.Sign(ballot.SignBytes(chainID, share)), nil
}

// SignAnnouncement implements Signer.
func (s *FileSigner) SignAnnouncement(message []byte) (crypto.Signature, error) {
	if !bytes.HasPrefix(message, canon.For("announcement")) {
		return crypto.Signature{}, fmt.Errorf("%w to sign a message that is no announcement", ErrRefused)
	}
	return s.key.Sign(message), nil
}

// record returns nil once the ballot is allowed and durably noted.
func (s *FileSigner) record(chainID string, ballot wire.Ballot) error {
	file, err := s.file(chainID, ballot.Shard)
	if err != nil {
		return err
	}
	return file.note(ballot)
}

func (s *FileSigner) file(chainID string, shard uint32) (*recordFile, error) {
	name := fmt.Sprintf("shard%d-%.16s.signed", shard, crypto.Sum([]byte(chainID)))
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lock == nil {
		return nil, errSignerClosed
	}
	if s.records[name] == nil {
		file, err := openRecordFile(s.disk, filepath.Join(s.dir, name))
		if err != nil {
			return nil, err
		}
		s.records[name] = file
	}
	return s.records[name], nil
}
