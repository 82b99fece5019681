package millrace;

import org.apache.hadoop.fs.LocalFileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.RawLocalFileSystem;
import org.apache.hadoop.fs.permission.FsPermission;

/**
 * Without its native library, which Maven does not supply, Hadoop starts a chmod process for every file and directory
 * that it makes. That would count against Spark. This file system starts none, and keeps no checksum files.
 */
public final class DirectLocalFileSystem extends LocalFileSystem {
  public DirectLocalFileSystem() {
    super(new RawLocalFileSystem() {
      @Override
      public void setPermission(Path path, FsPermission permission) {}
    });
    setWriteChecksum(false);
    setVerifyChecksum(false);
  }
}
