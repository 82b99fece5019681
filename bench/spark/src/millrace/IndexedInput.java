package millrace;

import java.io.Serializable;
import org.apache.spark.api.java.JavaRDD;
import org.apache.spark.api.java.JavaSparkContext;
import org.apache.spark.rdd.RDD;
import org.apache.spark.streaming.Time;
import org.apache.spark.streaming.api.java.JavaDStream;
import org.apache.spark.streaming.api.java.JavaStreamingContext;
import org.apache.spark.streaming.dstream.InputDStream;
import scala.Option;
import scala.reflect.ClassTag;

/**
 * An input whose batches follow from their times. Spark's queueStream will not do: it cannot be checkpointed, and it
 * is read only on demand, so a window with gaps would put records off to a later batch.
 */
public final class IndexedInput<T> extends InputDStream<T> {
  public interface Batches<T> extends Serializable {
    JavaRDD<T> get(JavaSparkContext spark, int index);
  }

  private final Batches<T> batches;

  public static <T> JavaDStream<T> create(JavaStreamingContext ssc, Batches<T> batches) {
    return new JavaDStream<>(new IndexedInput<>(ssc, batches), ClassTag.apply(Object.class));
  }

  private IndexedInput(JavaStreamingContext ssc, Batches<T> batches) {
    super(ssc.ssc(), ClassTag.apply(Object.class));
    this.batches = batches;
  }

  @Override
  public Option<RDD<T>> compute(Time time) {
    int index = (int) (time.milliseconds() / ManualStreaming.INTERVAL_MS) - 1;
    return Option.apply(batches.get(new JavaSparkContext(context().sparkContext()), index).rdd());
  }

  @Override
  public void start() {}

  @Override
  public void stop() {}
}
