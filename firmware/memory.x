/* QEMU's mps2-an386. Put your chip's addresses here; its RAM most likely starts at 0x20000000.
   This RAM is the one that QEMU can keep in a file, where the stack's depth is then read. */
MEMORY
{
  FLASH : ORIGIN = 0x00000000, LENGTH = 256K
  RAM   : ORIGIN = 0x21000000, LENGTH = 128K
}
