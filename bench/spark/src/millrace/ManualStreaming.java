package millrace;

import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import org.apache.spark.SparkConf;
import org.apache.spark.api.java.JavaSparkContext;
import org.apache.spark.streaming.Duration;
import org.apache.spark.streaming.api.java.JavaDStream;
import org.apache.spark.streaming.api.java.JavaStreamingContext;
import org.apache.spark.util.ManualClock;

/** A streaming context whose clock starts at 0, and moves on by one second when a batch has finished. */
public final class ManualStreaming {
  public static final long INTERVAL_MS = 1000;

  /** When a batch's first job started and its last job ended, by {@link System#nanoTime}. */
  public record Timing(long start, long end) {}

  // Static, because Spark serialises output functions into its checkpoints. A JVM has one active context at most.
  private static final Semaphore finished = new Semaphore(0);
  private static volatile long start;
  private static volatile long end;

  public final JavaStreamingContext ssc;
  private final JavaDStream<Object> ticks;

  /** Two cores, on loopback, with no UI. */
  public static SparkConf localConf(Path workDir) {
    return new SparkConf()
        .setMaster("local[2]")
        .setAppName("millrace-harness")
        .set("spark.driver.host", "127.0.0.1")
        .set("spark.driver.bindAddress", "127.0.0.1")
        .set("spark.ui.enabled", "false")
        .set("spark.local.dir", workDir.resolve("scratch").toString())
        .set("spark.hadoop.fs.file.impl", DirectLocalFileSystem.class.getName())
        .set("spark.streaming.clock", ManualClock.class.getName());
  }

  public ManualStreaming(JavaSparkContext spark) {
    ssc = new JavaStreamingContext(spark, new Duration(INTERVAL_MS));
    // Outputs run in the order they were added. Spark's own timings read the manual clock, so they are all 0.
    ticks = IndexedInput.create(ssc, (context, index) -> context.emptyRDD());
    ticks.foreachRDD(rdd -> start = System.nanoTime());
  }

  /** Call it once every output has been added. Runs the batches back to back and stops. Throws if any job failed. */
  public List<Timing> run(int batches) throws InterruptedException {
    ticks.foreachRDD(rdd -> {
      end = System.nanoTime();
      finished.release();
    });
    ssc.start();
    try {
      var scheduler = ssc.ssc().scheduler();
      var timings = new ArrayList<Timing>();
      while (timings.size() < batches) {
        ((ManualClock) scheduler.clock()).advance(INTERVAL_MS);
        while (!finished.tryAcquire(100, TimeUnit.MILLISECONDS)) ssc.awaitTerminationOrTimeout(0);
        timings.add(new Timing(start, end));
      }
      // Spark carries on after a failed job, and reports it through an event queue that may not be empty yet.
      while (!scheduler.getPendingTimes().isEmpty()) ssc.awaitTerminationOrTimeout(1);
      ssc.awaitTerminationOrTimeout(0);
      return timings;
    } finally {
      ssc.stop(false);
    }
  }
}
