package millrace.oracle;

import java.util.List;
import java.util.concurrent.atomic.AtomicBoolean;
import millrace.oracle.Pipeline.Step;
import org.apache.spark.api.java.JavaSparkContext;
import org.apache.spark.streaming.Duration;
import org.apache.spark.streaming.api.java.JavaDStream;

/**
 * The three places where Millrace's results differ from Spark's on purpose. Each is bridged at the operator concerned,
 * so that the rest of the pipeline can still be compared. A fourth, the phase of windows, vanishes on a clock that
 * starts at the epoch.
 */
record Differences(boolean bridged) {
  interface InverseWindow {
    JavaDStream<Object> over(JavaDStream<Object> parent, Duration length, Duration slide);
  }

  /** Spark looks for timeouts only when it checkpoints, by default on every tenth batch. */
  void timeOutOnEveryBatch(JavaDStream<Object> mapped) {
    if (bridged) mapped.checkpoint(mapped.dstream().slideDuration());
  }

  /** Spark's countByWindow is silent until the first record. A silence after that would still show. */
  JavaDStream<Object> zeroUntilFirstCount(JavaDStream<Object> counts) {
    if (!bridged) return counts;
    var hasCounted = new AtomicBoolean();
    return counts.transform(rdd -> {
      if (!hasCounted.get()) hasCounted.set(!rdd.isEmpty());
      return hasCounted.get() ? rdd : new JavaSparkContext(rdd.context()).parallelize(List.<Object>of(0L), 1);
    });
  }

  /** Spark's inverse windows take in the batches of a gap. A plain window drops them, then the inverse tumbles. */
  JavaDStream<Object> withoutGaps(JavaDStream<Object> parent, Step step, InverseWindow inverse) {
    var length = new Duration(step.window());
    var slide = step.slide() == null ? parent.dstream().slideDuration() : new Duration(step.slide());
    return bridged && slide.greater(length)
        ? inverse.over(parent.window(length, slide), slide, slide)
        : inverse.over(parent, length, slide);
  }
}
