package main

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/shardmint/shardmint/internal/tools/testnet"
)

// lab is what the networks of one invocation share: a folder and an image.
type lab struct {
	binary   string
	basePort int

	dir, image string
	compose    []string
	// keep is set once a network has failed, so that its homes and logs stay.
	keep bool
}

func (l *lab) open() (err error) {
	if _, err := run("", "docker", "info"); err != nil {
		return fmt.Errorf("no Docker engine answers; start one: %w", err)
	}
	l.compose = []string{"docker", "compose"}
	if _, err := run("", "docker", "compose", "version"); err != nil {
		l.compose = []string{"docker-compose"}
	}
	image, err := testnet.ImageOf(l.binary)
	if err != nil {
		return err
	}
	if l.dir, err = os.MkdirTemp("", "shardmint-faults-"); err != nil {
		return err
	}
	// A tag of its own lets each invocation remove its image while others run.
	l.image = "shardmint-faults:" + strings.ToLower(rand.Text()[:8])
	if _, err = image.Write(l.imageDir()); err == nil {
		_, err = run("", "docker", "build", "--quiet", "--label", "shardmint.faults="+l.image, "--tag", l.image, l.imageDir())
	}
	if err != nil {
		return errors.Join(err, os.RemoveAll(l.dir))
	}
	return nil
}

func (l *lab) imageDir() string { return filepath.Join(l.dir, testnet.ImageDir) }

func (l *lab) close() error {
	_, err := run("", "docker", "rmi", l.image)
	if l.keep {
		return errors.Join(err, os.RemoveAll(l.imageDir()))
	}
	return errors.Join(err, os.RemoveAll(l.dir))
}

// run runs a command to its end, also after an interrupt: cleaning up must not meet half a fault.
func run(dir string, command ...string) (string, error) {
	var stdout, stderr bytes.Buffer
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &stdout, &stderr
	if err := cmd.Run(); err != nil {
		return "", fmt.Errorf("%.200s: %w: %s", strings.Join(command, " "), err, bytes.TrimSpace(stderr.Bytes()))
	}
	return strings.TrimSpace(stdout.String()), nil
}
