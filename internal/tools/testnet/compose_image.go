package testnet

import (
	"crypto/sha256"
	"debug/elf"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// ImageDir is the folder, beside the Compose file, from which the image is built.
const ImageDir = "image"

//go:embed Dockerfile
var dockerfile []byte

// Image is the files of a container image: where each is now, by its path in the image.
type Image map[string]string

// ImageOf returns the image of a static Linux binary or, if binary is empty, of the running
// program. That one need not be static: it is then given the libraries that it has loaded.
func ImageOf(binary string) (_ Image, err error) {
	const remedy = "build one with scripts/build-static.sh, and name it with --binary"
	running := binary == ""
	if running {
		if binary, err = os.Executable(); err != nil {
			return nil, err
		}
	}
	file, err := elf.Open(binary)
	if err != nil {
		return nil, fmt.Errorf("containers need a Linux binary, and %s is none (%w); %s", binary, err, remedy)
	}
	defer file.Close()
	image := Image{"shardmint": binary}
	at := slices.IndexFunc(file.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP })
	if at < 0 {
		return image, nil
	}
	if !running {
		return nil, fmt.Errorf("%s is not a static binary; %s", binary, remedy)
	}
	name, err := io.ReadAll(file.Progs[at].Open())
	if err != nil {
		return nil, err
	}
	loader := strings.TrimRight(string(name), "\x00")
	image[loader] = loader
	if err := image.addLoadedLibraries(); err != nil {
		return nil, fmt.Errorf("%s is not a static binary, and its libraries cannot be listed (%w); %s", binary, err, remedy)
	}
	return image, nil
}

func (image Image) addLoadedLibraries() error {
	mappings, err := os.ReadFile("/proc/self/maps")
	if err != nil {
		return err
	}
	for line := range strings.Lines(string(mappings)) {
		_, path, _ := strings.Cut(strings.TrimSpace(line), " /")
		library, err := elf.Open("/" + path)
		if err != nil {
			continue // Most mappings are of something else.
		}
		names, err := library.DynString(elf.DT_SONAME)
		if err := errors.Join(err, library.Close()); err != nil {
			return err
		}
		for _, name := range names {
			image["/lib/"+name] = "/" + path
		}
	}
	return nil
}

// Write puts a Dockerfile and the image's files in dir. It returns a tag that depends on them, so
// that Compose never runs an older binary in place of this one.
func (image Image) Write(dir string) (tag string, err error) {
	sum := sha256.New()
	sum.Write(dockerfile)
	for _, path := range slices.Sorted(maps.Keys(image)) {
		data, err := os.ReadFile(image[path])
		if err != nil {
			return "", err
		}
		sum.Write(data)
		if err := writePublic(dir, filepath.Join("root", path), data); err != nil {
			return "", err
		}
	}
	tag = fmt.Sprintf("shardmint-testnet:%x", sum.Sum(nil)[:6])
	return tag, os.WriteFile(filepath.Join(dir, "Dockerfile"), dockerfile, 0o644)
}

// writePublic writes a program that the container's user can reach and run, whatever the umask.
func writePublic(dir, name string, data []byte) error {
	path := filepath.Join(dir, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	if err := os.WriteFile(path, data, 0o755); err != nil {
		return err
	}
	for ; name != "."; name = filepath.Dir(name) {
		if err := os.Chmod(filepath.Join(dir, name), 0o755); err != nil {
			return err
		}
	}
	return nil
}
