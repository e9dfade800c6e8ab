// Package statetree keeps an application's state in a versioned Merkle tree on disk.
//
// # Hashes
//
// The tree is the sparse Merkle tree that ICS-23 knows as SmtSpec. A key's path is its SHA-256. A
// leaf's hash is SHA-256(0 ‖ path ‖ SHA-256(value)) and an inner node's is SHA-256(1 ‖ left ‖
// right). A subtree with one leaf has that leaf's hash, and an empty one has 32 zero bytes. So the
// root depends on the contents alone, not on the order in which they were written.
//
// # Storage
//
// Three levels of the tree make a page, which holds small leaves itself. Pages never change: a
// commit appends those that it replaces, and then a head that names the new root, to a log, in one
// write and one sync. A page names its children by their place in the log, so a read needs no
// index and an old height is only an old head. A general key-value store would spend several
// times as much on indexing and compacting pages as the tree spends on hashing them.
//
// Space comes back by a sweep, which copies what is still in use to the end of the log, a little
// with each commit. Files that no recent height can reach are then deleted.
//
// Memory holds the block being built and a cache of pages, whatever the size of the state.
package statetree
